% One join of the positive atoms, and then one antijoin for each negated atom.
p(X,Y) :- a(X,Z), b(Z,Y), not c(X,Z), not d(Z,Y).
