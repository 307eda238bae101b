"""The message catalogue: every text that a visitor reads, by id."""

from collections.abc import Mapping

ENGLISH: Mapping[str, str] = {
    # The sign-in and sign-out pages
    "SIGN_IN": "Sign in",
    "USERNAME": "Username",
    "PASSWORD": "Password",
    "REMEMBER_ME": "Keep me signed in on this device",
    "SIGNED_IN_AS": "You are signed in as {username}.",
    "CONTINUE": "Continue",
    "OR_SOMEONE_ELSE": "Or sign in as someone else",
    "SIGN_IN_WITH": "Sign in with {provider}",
    "OR": "or",
    "NOT_RECOGNISED": "This site signs you in by itself, but has not recognised you. "
    "Ask the site's administrator.",
    "SIGN_OUT": "Sign out",
    "SIGN_OUT_HERE": "This signs you out on this device.",
    "SIGNED_IN_AUTOMATICALLY": "You were signed in automatically. That happens again on the next "
    "page, unless you sign out at its source too or close the browser.",
    "STAY_SIGNED_IN": "Stay signed in",
    "SIGNED_OUT": "Signed out",
    "SIGNED_OUT_TEXT": "You are signed out on this device.",
    "SIGN_IN_AGAIN": "Sign in again",
    "SWITCH_ACCOUNT": "Use another account",
    "HOME": "Go to the home page",
    "ERROR_TITLE": "Error: {title}",
    # Why a sign-in failed
    "WRONG_CREDENTIALS": "The username or password is not right.",
    "NO_USERNAME_SUPPLIED": "Enter your username.",
    "NO_PASSWORD_SUPPLIED": "Enter your password.",
    "LOGIN_ERROR_USERNAME": "There is no account with that username.",
    "LOGIN_ERROR_PASSWORD": "That password is not right.",
    "ACTIVE_ERROR": "This account is not active. Ask the site's administrator.",
    "NAME_TAKEN": "Your username belongs to another account here. Ask the site's administrator.",
    "LOGIN_ERROR_ATTEMPTS": "Too many failed attempts. Try again later.",
    "TRY_IN_A_MINUTE": "Too many failed attempts. Try again in a minute.",
    "TRY_IN_MINUTES": "Too many failed attempts. Try again in {minutes} minutes.",
    "LOGIN_ERROR_EXTERNAL_AUTH": "Sign-in is not available just now. Try again in a moment.",
    "TOO_LONG": "A username has at most 255 characters, and a password at most 4,096 bytes.",
    "NO_COOKIE": "Your browser did not send back this site's cookie, which signing in needs. "
    "Allow cookies for this site, then try again.",
    "FORM_EXPIRED": "This form has expired. Try again.",
    "FLOW_EXPIRED": "That sign-in has expired, or was started in another browser. Try again, "
    "with cookies allowed for this site.",
    "SIGN_IN_REFUSED": "The sign-in was cancelled or refused.",
    "NOT_ADMITTED": "Your account does not have access to this site.",
    # Refusals, and their headings
    "LOGIN_REQUIRED": "Sign in to continue.",
    "NOT_ALLOWED": "Your account does not have access to this page.",
    "CROSS_SITE": "This request came from another site, so it was refused.",
    "BAD_REQUEST": "The request could not be read. Send a form or a JSON object with text fields.",
    "UNSUPPORTED_BODY": "Send a form, or JSON as application/json, in UTF-8.",
    "LENGTH_REQUIRED": "The request needs a Content-Length.",
    "BODY_TOO_LARGE": "The request is larger than 64 KiB.",
    "NOT_ACCEPTED": "The request was not accepted.",
    "NOT_FOUND": "There is no page at this address.",
    "WRONG_METHOD": "This address does not take that kind of request.",
    "UNAVAILABLE": "Your sign-in cannot be checked just now. Try again in a moment.",
    "HEADING_403": "No access",
    "HEADING_404": "Page not found",
    "HEADING_503": "Back shortly",
    "HEADING_REFUSED": "That did not work",
}


def translate(message_id: str, **values: object) -> str:
    """Return the message. An id that the catalogue lacks is itself the text."""
    text = ENGLISH.get(message_id, message_id)
    return text.format(**values) if values and message_id in ENGLISH else text
