"""Catalogues: the user's own files, the published machines and the generic grid."""
