node(a). node(b). node(c).
edge(a,b,2). edge(a,c,2). edge(b,c,0.5).
degree(X,N) :- node(X), N = #count{ Y : edge(X,Y,_) }.
total(X,S) :- node(X), S = #sum{ W,Y : edge(X,Y,W) }.
distinct(S) :- S = #sum{ W : edge(_,_,W) }.
least(X,M) :- node(X), M = #min{ Y : edge(X,Y,_) }.
busiest(X) :- degree(X,N), N = #max{ M : degree(_,M) }.
rank(X,R) :- degree(X,N), R = #count{ Y : degree(Y,M), M > N }.
some(X) :- node(X), 1 <= #count{ Y : edge(X,Y,_) ; Y : edge(Y,X,_), Y != a } < 3.
