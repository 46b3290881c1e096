p(1). p(1,2). p.
q(X) :- p(X), not p(X,X).
q(X,Y) :- p(X,Y), p.
