"""Shinohara et al.'s adaptive logit routing."""
