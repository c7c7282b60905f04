# For up to ten minutes after a reload that changes the backends, a key moves to its new owner when it is first used.
# The sweep moves all the others in the background, and ends the warm-up as soon as it is done.
pools:
  main:
    listen: 127.0.0.1:22122
    warmup: 10m
    sweep: true
    backends: [127.0.0.1:11211, 127.0.0.1:11212, 127.0.0.1:11213]
