"""Finding words that a stranger would not understand, or would not search for."""

import re

_NOT_PROSE = re.compile(
    r"""
      (?s: ```.*?``` ) | `[^`]*`    # code
    | \{ [^{}]* \}                  # a placeholder
    | (?<! \w ) --\w [\w-]*         # an option
    | \]\( [^)]* \)                 # the target of a Markdown link
    | \w+:// \S+                    # a URL
    """,
    re.VERBOSE,
)
_PRIVATE = re.compile(
    r"""
    \b (?:
        (?P<qualified> (?: e-mail | IP (?: v[46] )? ) \s+ )? address (?: es )?
      # Letters of the alphabet are fine.
      | (?P<alphabet>
            (?: capital | (?: lower | upper ) [-\s]? case | ASCII | Latin | accented ) \s+ letters?
          | letters? (?= ,? \s+ (?: (?: and | or ) \s+ )? (?: an? \s+ )? (?: digit | number ) )
          | (?: starts? | begins? ) \s+ with \s+ a \s+ letter
        )
      | letters?
      | forger (?: y | ies )
      | throttl [a-z]*
      | seeds?
      | (?<! \| ) barred (?! \| )  # not in a regular expression
      | anew | for \s+ good
      | wrong \s+ guess (?: es )?
      | remember-me \s+ keys?
      | mend (?: s | ed | ing )?
    ) \b
    """,
    re.VERBOSE | re.IGNORECASE,
)
_CSRF_SPELT_OUT = re.compile(r"cross-site\s+request\s+forgery", re.IGNORECASE)


def private_words(text: str) -> list[str]:
    """Return each word of the prose in `text` that has a plainer or more usual replacement."""
    prose = _CSRF_SPELT_OUT.sub("CSRF", _NOT_PROSE.sub("…", text))
    found = _PRIVATE.finditer(prose)
    return [one[0] for one in found if not (one["qualified"] or one["alphabet"])]
