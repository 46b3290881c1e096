assigned(auditor_1, north_audit).
assigned(auditor_2, south_audit).
delegates(auditor_2, auditor_1).

grants(north_audit, north_books).
grants(north_audit, handbook).
grants(south_audit, south_books).

rivals(north_books, south_books).
rivals(south_books, north_books).
