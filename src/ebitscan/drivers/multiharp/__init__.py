"""The PicoQuant MultiHarp 150 and 160, through MHLib."""
