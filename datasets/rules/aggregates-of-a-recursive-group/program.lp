% Only the recursive atom binds X, and either aggregate may find its group empty.
edge(1,2). edge(1,3). edge(11,1).
weight(1,5). weight(8,3).
level(1).
level(Y) :- level(X), N = #count{ Z : edge(X,Z) }, S = #sum{ W : weight(X,W) }, Y = X + N + S.
#show level/1.
