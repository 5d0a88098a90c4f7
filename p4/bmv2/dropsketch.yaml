sketch: {d: 3, m: 26, k: 2}
