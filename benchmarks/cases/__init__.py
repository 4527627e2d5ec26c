"""The cases on which default models are judged: `regression.load` and `responses.load` give them.

A case is named ``family/stem``. A made-up case may end in its seed, as in ``away/tracks#2``, and
needs no file. The others are read from a data folder, which docs/data-sources.md describes.
"""
