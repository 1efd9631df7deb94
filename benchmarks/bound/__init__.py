"""The certificate's lower bound against exhaustive search on tiny sites."""
