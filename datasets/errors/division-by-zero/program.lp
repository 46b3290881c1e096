n(0).
p(Y) :- n(X), Y = 1 / X.
