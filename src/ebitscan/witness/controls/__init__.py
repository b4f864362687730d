"""Tests of the certificate's assumptions, on the run's own rows."""
