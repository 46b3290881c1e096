#input rating(4, 3, 5: number, 2: text) from "data/r*.csv".
#show rating/4.
