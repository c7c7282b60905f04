# Sessions go to a pool of their own, which keeps two copies of each, so the loss of one server loses none.
pools:
  main:
    listen: 127.0.0.1:22122
    routes: {"session:": sessions}
    backends: [127.0.0.1:11211]
  sessions:
    copies: 2
    backends: [127.0.0.1:11212, 127.0.0.1:11213]
