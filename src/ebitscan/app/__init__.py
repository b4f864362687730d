"""The command, bench files, and sessions in IPython or at a facility."""
