site_name: authmw
site_description: Sign-in for any Python web application
strict: true
use_directory_urls: false  # so that the built pages also open from the file system
hooks: [docs/mkdocs_hooks.py]
exclude_docs: |
  mkdocs_hooks.py
  __pycache__/
watch: [CHANGELOG.md, CONTRIBUTING.md, SECURITY.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another host
  navigation_depth: 3
extra_css: [style.css]

markdown_extensions:
  - codehilite: {guess_lang: false, noclasses: true}
  - toc: {permalink: "#"}

nav:
  - Home: index.md
  - Troubleshooting: how-to/troubleshooting.md
  - Tutorials:
      - tutorial/flask.md
      - tutorial/pyramid.md
  - How-to guides:
      - Users and access:
          - how-to/protect-pages.md
          - how-to/roles.md
          - how-to/permissions.md
          - how-to/rules-by-method-and-host.md
          - how-to/explain-a-refusal.md
          - how-to/require-mfa.md
          - how-to/sign-up.md
          - how-to/password-reset.md
          - how-to/sign-in-by-link.md
          - how-to/send-email.md
          - how-to/api-tokens.md
          - how-to/http-basic.md
          - how-to/stolen-account.md
      - Company sign-in:
          - how-to/single-sign-on.md
          - how-to/active-directory.md
          - how-to/write-a-plugin.md
          - how-to/write-a-feature.md
      - Your application:
          - how-to/look-and-logo.md
          - how-to/change-wording.md
          - how-to/run-code-at-sign-in.md
          - how-to/javascript.md
          - how-to/cors.md
          - how-to/testing.md
          - how-to/asgi.md
          - how-to/websockets.md
          - how-to/other-frameworks.md
          - how-to/several-apps.md
          - how-to/subdomains.md
          - how-to/share-a-database.md
          - how-to/app-cookies.md
          - how-to/wsgi-layers.md
      - Existing users:
          - how-to/import-users.md
          - how-to/move-from-flask-login.md
          - how-to/existing-django.md
          - how-to/existing-pyramid.md
          - how-to/move-from-repoze-who.md
          - how-to/move-from-phpbb.md
      - Deployment:
          - how-to/reverse-proxy.md
          - how-to/container.md
          - how-to/several-servers.md
          - how-to/forward-auth.md
          - how-to/monitoring.md
          - how-to/backup.md
          - how-to/upgrade.md
          - how-to/change-the-secret.md
  - Explanations:
      - explanation/overview.md
      - explanation/accounts.md
      - explanation/sessions.md
      - explanation/security.md
      - explanation/mfa.md
      - explanation/rate-limits.md
      - explanation/csrf.md
      - explanation/performance.md
      - explanation/outages.md
      - explanation/double-submits.md
      - explanation/phpbb.md
  - Reference:
      - Configuration:
          - reference/settings.md
          - reference/environment-variables.md
          - reference/access-rules.md
          - reference/databases.md
          - reference/email.md
          - reference/templates.md
      - Python:
          - reference/request.md
          - reference/users.md
          - reference/flask.md
          - reference/pyramid.md
          - reference/django.md
          - reference/asgi.md
          - reference/fastapi.md
          - reference/plugins.md
          - reference/features.md
      - Sign-in methods:
          - reference/methods/ldap.md
          - reference/methods/oidc.md
          - reference/methods/sql.md
          - reference/methods/htpasswd.md
          - reference/methods/remote_user.md
          - reference/passwords.md
          - reference/second-factors.md
      - Administration:
          - reference/cli.md
          - reference/control-panel.md
          - reference/audit-log.md
          - reference/monitoring.md
          - reference/import-export.md
          - reference/csv.md
          - reference/file-encodings.md
      - HTTP:
          - reference/routes.md
          - reference/cookies.md
          - reference/http-basic.md
      - Guarantees:
          - interface.md
          - reference/asvs.md
  - The project:
      - repository/CHANGELOG.md
      - repository/SECURITY.md
      - repository/CONTRIBUTING.md
      - explanation/architecture.md
      - how-to/extend-authmw.md
