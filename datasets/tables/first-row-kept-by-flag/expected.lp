p(1,2).
p(start,end).
