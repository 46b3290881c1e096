n(a).
p(X) :- n(X), X > 3.
