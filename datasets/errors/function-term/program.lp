p(f(X)) :- q(X).
