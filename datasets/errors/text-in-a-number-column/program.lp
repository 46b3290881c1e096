#input p(name, age: number) from "p.csv".
#show p/2.
