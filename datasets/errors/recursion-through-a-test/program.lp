p :- #undefined p.
