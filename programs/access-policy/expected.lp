can_read(auditor_1,handbook).
can_read(auditor_1,north_books) :- undefined.
can_read(auditor_1,south_books) :- undefined.
can_read(auditor_2,south_books).
