"""The bridge to rl-zoo3. Importing the zoo patches Gymnasium's ``TimeLimit``, so only commands and studies do it."""
