"""The works that the paragraph may cite."""

#: By the words that cite them.
_REFERENCES = {
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995), "
    "J. R. Stat. Soc. B 57, 289-300",
    "Freedman and Lane, 1983": "Freedman, D. and Lane, D. (1983), J. Bus. Econ. Stat. 1, 292-298",
    "Hoeting et al., 1999": "Hoeting, J. A., Madigan, D., Raftery, A. E. and Volinsky, C. T. "
    "(1999), Stat. Sci. 14, 382-417",
    "Kovács et al., 2023": "Kovács, S., Bühlmann, P., Li, H. and Munk, A. (2023), "
    "Biometrika 110, 249-256",
    "Liu et al., 2020": "Liu, B., Zhou, C., Zhang, X. and Liu, Y. (2020), "
    "J. R. Stat. Soc. B 82, 933-963",
    "Maris and Oostenveld, 2007": "Maris, E. and Oostenveld, R. (2007), "
    "J. Neurosci. Methods 164, 177-190",
    "Patterson and Thompson, 1971": "Patterson, H. D. and Thompson, R. (1971), "
    "Biometrika 58, 545-554",
    "Siegmund, 1988": "Siegmund, D. (1988), Int. Stat. Rev. 56",
    "Wang and Feng, 2023": "Wang, G. and Feng, L. (2023), J. R. Stat. Soc. B 85, 936-958",
    "Wang et al., 2019": "Wang, Y., Zou, C., Wang, Z. and Yin, G. (2019), "
    "Random Matrices Theory Appl. 8, 1950014",
    "Yu and Chen, 2021": "Yu, M. and Chen, X. (2021), J. R. Stat. Soc. B 83, 247-270",
}


def cited_in(paragraph: str) -> list[str]:
    """Return the references that a paragraph cites, in alphabetical order."""
    return sorted(work for words, work in _REFERENCES.items() if f"({words})" in paragraph)
