mark("#").
mark("%").
mark("+").
mark("\"").
