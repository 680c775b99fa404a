"""The NPMLE for rows of several normal estimates, whose prior has free atoms in as many dimensions."""
