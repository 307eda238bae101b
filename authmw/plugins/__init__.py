"""The built-in sign-in methods: db, htpasswd, ldap, oidc, remote_user and sql."""
