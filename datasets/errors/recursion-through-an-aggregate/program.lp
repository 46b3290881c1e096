p(N) :- N = #count{ X : q(X) }.
q(X) :- r(X).
r(X) :- p(X).
