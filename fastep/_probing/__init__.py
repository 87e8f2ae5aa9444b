"""Trial calls of users' functions before a run, which check them and recognise them again."""
