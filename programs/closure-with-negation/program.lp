% A transitive closure over edges that a recursion through negation selects.
% Only q alternates; par and tc are ordinary fixpoints above it.
tc(X,Y) :- par(X,Y).
tc(X,Y) :- par(X,Z), tc(Z,Y).
par(X,Y) :- b(X,Y), not q(X,Y).
par(X,Y) :- b(X,Y), b(Y,Z), not q(Y,Z).
q(X,Y) :- b(Z,X), b(X,Y), not q(Z,X).
