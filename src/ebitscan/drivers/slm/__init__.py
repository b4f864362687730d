"""Phase modulators (SLMs) as masks, through slmsuite."""
