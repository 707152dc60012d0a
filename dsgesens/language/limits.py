"""Sizes past which a model file is refused. Each is well above real use."""

MAX_FILE_BYTES = 8_000_000
MAX_EXPANDED_CHARACTERS = 8_000_000  # after macros and includes
MAX_TOKENS = 400_000
MAX_NAME_LENGTH = 500

MAX_INCLUDE_DEPTH = 20
MAX_MACRO_ITEMS = 100_000  # in one array, range or string
MAX_MACRO_STEPS = 500_000  # directives, operations and array items, in all

MAX_NESTING = 200  # of operations in one expression
MAX_BLOCK_DEPTH = 30  # of `@#if` and `@#for`, and of MATLAB's `if` and `for`

# Past these two, a MATLAB value counts as unknown: an error only if the model needs it.
MAX_MATLAB_STEPS = 200_000  # operations and array items, in all
MAX_MATLAB_ITEMS = 20_000  # in one array

MAX_LAG = 1_000  # and lead
MAX_VARIABLES = 3_000  # and as many shocks
MAX_STATES = 3_000  # the longest lag plus the longest lead, summed over variables and shocks
MAX_REWRITTEN_TERMS = 300_000  # by `diff`, `EXPECTATION`, trends, and locals with a lead or lag
