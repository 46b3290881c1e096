#show edge/2.
