use_default_settings: true
server:
  limiter: false  # its only client is the search worker
search:
  formats: [html, json]
