:- p, not q.
