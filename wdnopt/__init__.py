"""wdnopt"""
