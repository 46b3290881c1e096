p ; q :- r.
