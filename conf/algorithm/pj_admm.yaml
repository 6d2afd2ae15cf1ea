name: pj_admm
