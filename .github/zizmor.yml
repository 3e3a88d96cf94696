# The only actions used are GitHub's own, which may be named by their major version.
rules:
  unpinned-uses:
    config:
      policies:
        "actions/*": ref-pin
