# Every operator in this process.
name: local
