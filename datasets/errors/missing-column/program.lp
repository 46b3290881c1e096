#input p(nome, age) from "p.csv".
#show p/2.
