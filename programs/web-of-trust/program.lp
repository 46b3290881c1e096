% Trust spreads from member 1 along good ratings, but not to a member whom a trusted member gave
% the worst rating. This is a positive loop inside a negative one.
trusted(1).
trusted(Y) :- trusted(X), rating(X,Y,R,_), R > 0, not accused(Y).
accused(Y) :- trusted(X), rating(X,Y,-10,_).
