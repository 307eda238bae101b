# Traefik asks authmw (verifier.py, port 8000) about each request for an application (port 9000).
#
#     traefik --entryPoints.web.address=127.0.0.1:8080 \
#         --providers.file.filename=traefik-forward-auth.yml

http:
  # In production: add Host(`example.org`) to both rules, and TLS.
  routers:
    auth:
      rule: PathPrefix(`/auth/`)
      middlewares: [strip]
      service: authmw
    site:
      rule: PathPrefix(`/`)
      middlewares: [strip, authmw]
      service: site

  middlewares:
    authmw:
      forwardAuth:
        address: http://127.0.0.1:8000/auth/verify?redirect=1
        # Or a client's X-Forwarded-Uri could replace the real one.
        trustForwardHeader: false
        # authmw's Location is a path, which Traefik would otherwise put after `address`'s host.
        preserveLocationHeader: true
        maxResponseBodySize: 1048576
        authResponseHeaders: [X-Remote-User, X-Remote-User-Id, X-Remote-Email, X-Remote-Groups]

    # An empty value removes a header. There are no wildcards, so each spelling is listed.
    strip:
      headers:
        customRequestHeaders:
          # gunicorn obeys these from a local proxy.
          SCRIPT_NAME: ""
          PATH_INFO: ""
          X-Original-URI: ""
          X-Original-URL: ""
          # Some servers read X_Remote_User as X-Remote-User.
          {{- range $start := list "X-Remote-" "X-Remote_" "X_Remote-" "X_Remote_" }}
          {{- range $end := list "User" "User-Id" "User_Id" "Email" "Groups" }}
          {{ $start }}{{ $end }}: ""
          {{- end }}
          {{- end }}

  services:
    authmw:
      loadBalancer:
        servers: [{ url: "http://127.0.0.1:8000" }]
    site:
      loadBalancer:
        servers: [{ url: "http://127.0.0.1:9000" }]
