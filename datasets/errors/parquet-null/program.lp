% Under negation, one misread value would change the answer.
row(N,C,S) :- visit(N,C,S).
unvisited(C) :- city(C), not visit(_,C,_).
city("Zürich"). city(oslo). city(rome).
