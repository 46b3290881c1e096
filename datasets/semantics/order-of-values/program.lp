% Numbers sort before texts, and texts by their bytes. 2.0 is 2, and quotes do not matter.
v(2.0). v(2). v(-1.5). v(9007199254740993). v(9007199254740992.0). v(-9223372036854775808). v(1e300).
v(abc). v('abc'). v("abc"). v("2"). v("Z"). v("é"). v(""). v("a\tb\"c\\").
#show v/1.
