"""One module for each command, named after it.

A module's docstring is its help. It defines ``add_arguments(parser)``,
``execute(args) -> int``, and ``ACTIVITY``, the words to show if it takes a while. It
imports heavy libraries inside ``execute`` only.
"""
