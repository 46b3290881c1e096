in(X) :- arg(X), not out(X).
out(X) :- att(Y,X), in(Y).
#show in/1.
