"""All that exists only so that programs and files of earlier releases keep working.

The rest of the package does not import it. Each module attaches itself to the code that it serves,
when the public ``__init__.py`` of that code's package imports it.
"""
