name: admm
