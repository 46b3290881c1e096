#input rating(source, target, score: number, zip: text) from "data/ratings.csv".
#show rating/4.
