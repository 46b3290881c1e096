p(X) :- not q(X).
r(Y) :- q(Z), Z < W.
s :- q(A), not q(_B), not r(_B).
