#input zip(code: text).
#show zip/1.
