"""Authentication: decides who a request is from, and completes each kind of sign-in."""
