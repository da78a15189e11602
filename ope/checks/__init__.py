"""From a log, its models or a policy to findings."""
