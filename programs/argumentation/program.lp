% The grounded labelling of an argumentation framework. An argument is accepted if `in` is true,
% defeated if it is false, and undecided if it is undefined.
in(X) :- arg(X), not out(X).
out(X) :- att(Y,X), in(Y).
#show in/1.
